package config

import "time"

// Watching holds the settings of LOGGING, MONITOR and REPORTS.
type Watching struct {
	Logging Logging
	Monitor Monitor
	// Muted lists, sorted, the kinds of report that consoles do not show.
	Muted []string
}

func defaultWatching() Watching {
	return Watching{
		Logging: LoggingStandard,
		Monitor: Monitor{Interval: time.Minute},
		Muted:   []string{"COMMAND", "FRAME_COPY", "ROUTING_CHANGE", "STATION_LOG", "SUBPORT_ACCOUNTING"},
	}
}

// Logging selects how much of what is reported enters the log.
type Logging string

// The four logging options, from least to most.
const (
	LoggingOff      Logging = "OFF"
	LoggingMinimum  Logging = "MINIMUM"
	LoggingStandard Logging = "STANDARD"
	LoggingMaximum  Logging = "MAXIMUM"
)

// Choices lists the keywords.
func (Logging) Choices() []Logging {
	return []Logging{LoggingOff, LoggingMinimum, LoggingStandard, LoggingMaximum}
}

// Monitor controls the periodic and per-frame records of section 8.
type Monitor struct {
	Traffic  bool          `oim:"TRAFFIC" help:"Keep the matrix of traffic by origin and destination."`
	Copy     bool          `oim:"COPY" help:"Log a copy of each router frame, with users' text."`
	Interval time.Duration `oim:"INTERVAL" range:"1s..168h" help:"How often the matrix and monitored stations' counts are logged."`
}
