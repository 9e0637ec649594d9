port_dep = declare_dependency(dependencies: serial_dep,
  link_with: static_library('port', 'port.c', dependencies: serial_dep))
