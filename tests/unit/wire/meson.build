unit_tests += {
  'wire_bus': [files('test_bus.c'), wire_dep],
  'wire_document': [files('test_document.c'), wire_dep],
  'wire_keys': [files('test_keys.c'), wire_dep],
  'wire_socket': [files('test_socket.c'), client_dep],
  'libmfl': [files('test_libmfl.c'), [client_dep, declare_dependency(link_with: libmfl)]],
}
