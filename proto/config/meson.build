config_deps = [proto_dep, file_dep, wire_dep, serial_dep]
config_dep = declare_dependency(dependencies: config_deps,
  link_with: static_library('config', 'check.c', 'config.c', 'keys.c', dependencies: config_deps))
