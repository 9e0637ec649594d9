# For mflctl alone: the daemon links no drawing library.
draw_deps = [field_dep, dependency('cairo', include_type: 'system'), dependency('fontconfig')]
draw_dep = declare_dependency(dependencies: draw_deps,
  link_with: static_library('draw', 'accuracy.c', 'axes.c', 'canvas.c', 'layer.c', 'palette.c', 'picture.c', 'plan.c',
    'storey.c', 'track.c', dependencies: draw_deps))
