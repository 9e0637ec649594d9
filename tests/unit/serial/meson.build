unit_tests += {
  'serial_binary': [files('test_binary.c'), [serial_dep, firmware_dep]],
  'serial_clock': [files('test_clock.c'), serial_dep],
  'serial_port': [files('test_port.c'), [port_dep, firmware_dep]],
  'serial_text': [files('test_text.c'), serial_dep],
}
