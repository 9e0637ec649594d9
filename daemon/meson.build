subdir('estimator')
subdir('serial')
subdir('service')
