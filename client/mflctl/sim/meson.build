sim_commands_deps = [file_dep]
sim_commands_dep = declare_dependency(dependencies: sim_commands_deps,
  link_with: static_library('sim_commands', 'commands.c', 'drives.c', 'scenario.c', 'sim.c',
    'robot/array.c', 'robot/device.c', 'robot/route.c', 'robot/trouble.c',
    'site/field.c', 'site/plan.c', 'site/steel.c',
    c_args: '-fopenmp-simd', dependencies: sim_commands_deps))
