service_dep = declare_dependency(dependencies: [estimator_dep, store_dep, config_dep, port_dep])
