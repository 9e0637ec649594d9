map_commands_deps = [store_dep, draw_dep, file_dep, show_dep]
map_commands_dep = declare_dependency(dependencies: map_commands_deps,
  link_with: static_library('map_commands', 'change.c', 'commands.c', 'diff.c', 'inspect.c', 'manage.c', 'render.c',
    'sample.c', dependencies: map_commands_deps))
