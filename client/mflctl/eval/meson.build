eval_commands_deps = [file_dep, draw_dep, store_dep]
eval_commands_dep = declare_dependency(dependencies: eval_commands_deps,
  link_with: static_library('eval_commands', 'commands.c', 'evaluation.c', 'plot.c', 'report.c', dependencies: eval_commands_deps))
