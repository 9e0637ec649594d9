survey_commands_deps = [heal_dep, map_commands_dep, show_dep, wire_dep]
survey_commands_dep = declare_dependency(dependencies: survey_commands_deps,
  link_with: static_library('survey_commands', 'commands.c', 'heal.c', 'inputs.c', 'no_poses.c', 'poses.c', 'report.c', 'text.c',
    'version.c', dependencies: survey_commands_deps))
