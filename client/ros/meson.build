# Laid out so that ROS 1 finds the package by its manifest, and ROS 2 by the index.
ros_dir = get_option('datadir') / 'mfld_ros'
install_data('package.xml', install_dir: ros_dir)
install_subdir('launch', install_dir: ros_dir, exclude_directories: '__pycache__')
install_subdir('ros1', install_dir: ros_dir)
configure_file(output: 'mfld_ros', command: ['touch', '@OUTPUT@'],
  install_dir: get_option('datadir') / 'ament_index/resource_index/packages')
