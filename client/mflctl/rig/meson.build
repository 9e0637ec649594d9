rig_commands_deps = [file_dep, config_dep, store_dep, client_dep, dependency('lapacke')]
rig_commands_dep = declare_dependency(dependencies: rig_commands_deps,
  link_with: static_library('rig_commands', 'commands.c',
    'calibrate/axes.c', 'calibrate/command.c', 'calibrate/drive.c', 'calibrate/ellipsoid.c', 'calibrate/matching.c',
    'calibrate/regression.c', 'calibrate/report.c', 'calibrate/thinning.c', 'calibrate/tumble.c',
    dependencies: rig_commands_deps))
