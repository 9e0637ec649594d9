subdir('serial')
subdir('service')

mfld = executable('mfld', 'main.c', 'replay.c', install: true,
  dependencies: [service_dep, estimator_dep, store_dep, file_dep])
