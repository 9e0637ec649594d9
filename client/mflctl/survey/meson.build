survey_commands_dep = declare_dependency(dependencies: [fit_dep, store_dep])
