# Each folder adds 'name': [sources, dependencies, folder of seed inputs].
fuzz_targets = {}
foreach area : ['file', 'wire', 'serial', 'store', 'service', 'bag']
  subdir(area)
endforeach
