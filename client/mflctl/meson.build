subdir('show')
subdir('map')
subdir('survey')
subdir('live')
subdir('bag')
subdir('rig')
subdir('eval')
subdir('sim')
subdir('web')

mflctl = executable('mflctl', 'main.c', install: true, dependencies: [survey_commands_dep, map_commands_dep,
  live_commands_dep, rig_commands_dep, bag_commands_dep, eval_commands_dep, sim_commands_dep, web_commands_dep])

# The linker leaves out what these commands do not reach. Debian's packages install it in front of the whole one.
executable('mflctl-small', 'small.c', dependencies: [live_commands_dep, rig_commands_dep])
