sim_commands_dep = declare_dependency(dependencies: file_dep)
