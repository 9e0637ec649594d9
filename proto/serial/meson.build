zlib_dep = dependency('zlib')
serial_dep = declare_dependency(dependencies: [proto_dep, zlib_dep],
  link_with: static_library('serial', 'binary.c', 'board_clock.c', 'decoder.c', 'pace.c', 'settings.c', 'text.c',
    'tty.c', dependencies: [proto_dep, zlib_dep]))

# Built as firmware would build it, and for the tests only.
firmware_dep = declare_dependency(
  link_with: static_library('firmware', 'firmware/mfl_serial.c', c_args: '-ffreestanding', build_by_default: false))
install_data('firmware/firmware.ino', 'firmware/mfl_serial.c', 'firmware/mfl_serial.h',
  install_dir: get_option('datadir') / 'doc/mfld/examples/firmware')
