<!-- ROS 1: the daemon and the node, as whoever runs this. roslaunch mfld_ros mfld.launch config:=$PWD/mfld.conf -->
<launch>
  <arg name="config" doc="mfld's configuration, by its full path"/>
  <arg name="robot" default="" doc="Which of its robots, if it has several"/>
  <arg name="namespace" default="/"/>
  <arg name="name" default="mfld" doc="The node's"/>
  <arg name="params_file" default="" doc="YAML with further parameters"/>
  <arg name="mag_topic" default=""/>
  <arg name="odom_topic" default=""/>
  <arg name="imu_topic" default=""/>
  <arg name="use_sim_time" default="false"/>
  <arg name="daemon" default="true" doc="false where mfld runs already"/>

  <param if="$(arg use_sim_time)" name="/use_sim_time" value="true"/>
  <group ns="$(arg namespace)">
    <node if="$(arg daemon)" pkg="mfld_ros" type="mfld_daemon" name="mfld_daemon" args="'$(arg config)'"
          output="screen" respawn="true" respawn_delay="2"/>
    <node pkg="mfld_ros" type="mfld_node" name="$(arg name)" output="screen" required="true">
      <rosparam if="$(eval params_file != '')" command="load" file="$(arg params_file)"/>
      <param name="config" type="str" value="$(arg config)"/>
      <param if="$(eval robot != '')" name="robot" type="str" value="$(arg robot)"/>
      <param if="$(eval mag_topic != '')" name="mag_topic" value="$(arg mag_topic)"/>
      <param if="$(eval odom_topic != '')" name="odom_topic" value="$(arg odom_topic)"/>
      <param if="$(eval imu_topic != '')" name="imu_topic" value="$(arg imu_topic)"/>
    </node>
  </group>
</launch>
