# For a colcon workspace, which gets its own copy of the Python client. Nothing is compiled.
cmake_minimum_required(VERSION 3.8)
project(mfld_ros NONE)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)

get_filename_component(here "${CMAKE_CURRENT_SOURCE_DIR}" REALPATH) # The workspace may hold a link to this folder.
ament_python_install_package(mfl PACKAGE_DIR "${here}/../python/mfl")
install(DIRECTORY launch DESTINATION share/${PROJECT_NAME})
ament_package()
