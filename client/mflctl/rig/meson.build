rig_commands_deps = [file_dep, config_dep, store_dep, live_commands_dep, bag_commands_dep, dependency('lapacke')]
rig_commands_dep = declare_dependency(dependencies: rig_commands_deps,
  link_with: static_library('rig_commands', 'commands.c',
    'calibrate/axes.c', 'calibrate/command.c', 'calibrate/drive.c', 'calibrate/ellipsoid.c', 'calibrate/matching.c',
    'calibrate/regression.c', 'calibrate/report.c', 'calibrate/thinning.c', 'calibrate/tumble.c',
    'doctor/account.c', 'doctor/aids.c', 'doctor/command.c', 'doctor/daemon.c', 'doctor/findings.c', 'doctor/frames.c', 'doctor/input.c',
    'doctor/map.c', 'doctor/permissions.c', 'doctor/port.c', 'doctor/rig.c',
    dependencies: rig_commands_deps))
