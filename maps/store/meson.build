store_dep = declare_dependency(dependencies: [field_dep, dependency('jansson')])
