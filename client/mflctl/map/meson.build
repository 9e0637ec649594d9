map_commands_deps = [store_dep, draw_dep, file_dep]
map_commands_dep = declare_dependency(dependencies: map_commands_deps,
  link_with: static_library('map_commands', 'commands.c', 'inspect.c', 'manage.c', 'sample.c', dependencies: map_commands_deps))
