config_dep = declare_dependency(dependencies: [file_dep, wire_dep, serial_dep])
