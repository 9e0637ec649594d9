# Example alert rules for what `mflctl web` offers at /metrics. They take its scrape job to be called mfld.
# Alerts are for people. A robot must stop by its own pose's state, which comes far sooner.
groups:
  - name: mfld
    rules:
      - alert: MfldConsoleDown
        expr: up{job="mfld"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The console at {{ $labels.instance }} does not answer, so no other alert can fire"
      - alert: MfldNoRobots
        expr: mfld_console_robots == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The console at {{ $labels.instance }} has heard no robot"
      - alert: MfldRobotSilent
        expr: mfld_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Nothing is heard of {{ $labels.robot }}: its daemon or its network is down"
      - alert: MfldRobotNotTracking
        expr: mfld_tracking == 0 and mfld_up == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.robot }} is not tracking; the console gives its daemon's advice"
      - alert: MfldBoundNearLimit
        expr: quantile_over_time(0.5, mfld_bound_meters[10m]) > 0.8 * mfld_alert_limit_meters
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The bound of {{ $labels.robot }} stays near its alert limit"
      - alert: MfldInputUnhealthy
        expr: mfld_input_healthy == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The input {{ $labels.input }} of {{ $labels.robot }} is silent or set aside"
      - alert: MfldSensorUnhealthy
        expr: mfld_sensor_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sensor {{ $labels.sensor }} of {{ $labels.robot }} is not in use"
      - alert: MfldOverloaded
        expr: rate(mfld_frames_dropped_total[2m]) > 0 or mfld_pose_delay_seconds > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The daemon of {{ $labels.robot }} drops frames or answers them late"
      - alert: MfldMapOutOfDate
        expr: quantile_over_time(0.9, mfld_field_change_teslas[1h]) > 3e-6
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.robot }} often finds the field changed; the console shows where"
      - alert: MfldMapVersionsDiffer
        expr: max by (map) (mfld_map_version) != min by (map) (mfld_map_version)
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "Robots are on different versions of {{ $labels.map }}"
