fit_dep = declare_dependency(dependencies: [field_dep, file_dep])
