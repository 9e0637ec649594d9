map_commands_dep = declare_dependency(dependencies: [store_dep, draw_dep, file_dep])
