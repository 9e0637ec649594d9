heal_deps = [fit_dep, estimator_dep]
heal_dep = declare_dependency(dependencies: heal_deps,
  link_with: static_library('heal', 'consensus.c', 'drive.c', 'heal.c', dependencies: heal_deps))
