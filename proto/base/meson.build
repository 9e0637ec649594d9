base_sources = files('error.c', 'guard.c', 'interrupt.c', 'memory.c', 'output.c', 'text.c',
  'cli/args.c', 'cli/dispatch.c', 'cli/help.c', 'cli/reference.c')
base_dep = declare_dependency(dependencies: libc_dep,
  link_with: static_library('base', base_sources, dependencies: libc_dep))
