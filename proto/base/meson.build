base_dep = declare_dependency(dependencies: libc_dep,
  link_with: static_library('base', 'error.c', 'memory.c', dependencies: libc_dep))
