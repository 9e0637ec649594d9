port_dep = declare_dependency(dependencies: serial_dep)
