show_deps = [base_dep, dependency('jansson')]
show_dep = declare_dependency(dependencies: show_deps,
  link_with: static_library('show', 'columns.c', 'json.c', 'line.c', dependencies: show_deps))
