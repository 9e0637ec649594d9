live_commands_deps = [client_dep, file_dep, store_dep]
live_commands_dep = declare_dependency(dependencies: live_commands_deps,
  link_with: static_library('live_commands', 'commands.c', dependencies: live_commands_deps))
