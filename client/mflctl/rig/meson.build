rig_commands_deps = [file_dep, config_dep, store_dep, client_dep]
rig_commands_dep = declare_dependency(dependencies: rig_commands_deps,
  link_with: static_library('rig_commands', 'commands.c', dependencies: rig_commands_deps))
