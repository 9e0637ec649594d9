// What the server sends, for the type checker.

/** `unknown` is the page's own, for when it has lost the server. */
type State = "tracking" | "degraded" | "lost" | "searching" | "stalled" | "waiting" | "silent" | "unknown";

interface Robot {
  robot: string;
  state: State;
  reason: string;
  age_s: number | null;
  resets: number;
  map?: string;
  map_version?: number;
  pose?: [x_m: number, y_m: number, z_m: number, yaw_rad: number];
  bound_m?: number;
  advice?: string;
  faults?: string[];
}

interface Live {
  operator: boolean;
  takes_commands: boolean;
  robots: Robot[];
}

interface InputStatus {
  rate_hz?: number | null;
  age_s?: number | null;
}

type Moment = [age_s: number, state: State, bound_m: number | null, misfit: number | null];

interface RobotDetail extends Robot {
  status: {
    alert_limit_m?: number;
    input?: InputStatus & { state: string; dropped: number; delay_s?: number | null };
    inputs?: Record<string, InputStatus & { health: string }>;
    sensors?: { name: string; health: string; misfit_ut: number | null; bias_ut: number[] | null }[];
  };
  history: Moment[];
  events: { time: number | null; message: string }[];
}

interface Scale {
  title: string;
  unit: string;
  range: [number, number];
  colours: string[];
}

interface Extent {
  x_m: [number, number];
  y_m: [number, number];
}

interface Storey extends Extent {
  floor_m: number;
  ride_m: number;
  plan: Extent | null;
  layers: Record<string, Scale | undefined>;
}

interface Site {
  edition: number;
  volume: boolean;
  storeys: Storey[];
}

type Change = [x_m: number, y_m: number, z_m: number, size_ut: number, age_s: number];

interface Version {
  map: string;
  version: number;
  active?: boolean;
  note?: string | null;
  damage?: string;
}
