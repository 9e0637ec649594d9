sim_commands_deps = [file_dep]
sim_commands_dep = declare_dependency(dependencies: sim_commands_deps,
  link_with: static_library('sim_commands', 'commands.c', dependencies: sim_commands_deps))
