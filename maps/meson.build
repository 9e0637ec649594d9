subdir('field')
subdir('estimator')
subdir('store')
if get_option('daemon_only')
  subdir_done()
endif
subdir('fit')
subdir('heal')
subdir('draw')
