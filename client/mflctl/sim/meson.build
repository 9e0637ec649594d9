simulator_dep = declare_dependency(dependencies: file_dep,
  link_with: static_library('simulator', 'drives.c', 'folder.c', 'scenario.c',
    'robot/array.c', 'robot/device.c', 'robot/imu.c', 'robot/route.c', 'robot/tour.c', 'robot/trouble.c',
    'site/field.c', 'site/plan.c', 'site/steel.c',
    c_args: '-fopenmp-simd', dependencies: file_dep))

sim_commands_deps = [simulator_dep, live_commands_dep, eval_commands_dep]
sim_commands_dep = declare_dependency(dependencies: sim_commands_deps,
  link_with: static_library('sim_commands', 'commands.c', 'sim.c',
    'demo/child.c', 'demo/demo.c', 'demo/drive.c', 'demo/fleet.c', 'demo/stage.c', 'demo/table.c',
    dependencies: sim_commands_deps))
