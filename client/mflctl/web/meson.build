# The page is served as it is written. A copy lies beside the program, so that it also runs from the build tree.
subdir('page')
page_from_bindir = run_command('realpath', '--canonicalize-missing', '--no-symlinks',
  '--relative-to', get_option('prefix') / get_option('bindir'), get_option('prefix') / page_dir, check: true)

web_commands_deps = [live_commands_dep, draw_dep, dependency('libmicrohttpd'), dependency('libpng'),
  dependency('yaml-0.1')]
web_commands_dep = declare_dependency(dependencies: web_commands_deps,
  link_with: static_library('web_commands', 'atlas.c', 'changes.c', 'command.c', 'daemons.c', 'fleet.c', 'floor_plan.c',
    'guard.c', 'metrics.c', 'routes.c', 'server.c', 'tileset.c', page_stamp, dependencies: web_commands_deps,
    c_args: ['-DPAGE_FROM_BINDIR="@0@"'.format(page_from_bindir.stdout().strip()),
      '-DLEAFLET_DIR="@0@"'.format(get_option('leaflet_dir'))]))
