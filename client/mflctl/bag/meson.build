bag_commands_deps = [file_dep]
bag_commands_dep = declare_dependency(dependencies: bag_commands_deps,
  link_with: static_library('bag_commands', 'commands.c', dependencies: bag_commands_deps))
