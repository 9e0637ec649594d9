show_deps = [base_dep, dependency('jansson')]
show_dep = declare_dependency(dependencies: show_deps,
  link_with: static_library('show', 'columns.c', 'line.c', 'members.c', dependencies: show_deps))
