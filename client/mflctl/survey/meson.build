survey_commands_deps = [fit_dep, store_dep]
survey_commands_dep = declare_dependency(dependencies: survey_commands_deps,
  link_with: static_library('survey_commands', 'commands.c', dependencies: survey_commands_deps))
