service_deps = [estimator_dep, store_dep, config_dep, port_dep]
service_dep = declare_dependency(dependencies: service_deps,
  link_with: static_library('service', 'serve.c', dependencies: service_deps))
