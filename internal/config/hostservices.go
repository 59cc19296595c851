package config

// Service is something that a remote user may be allowed to do.
type Service string

// The services of ADD USER's ALLOW.
const (
	ServiceODT      Service = "ODT"
	ServiceFiles    Service = "FILES"
	ServiceTasks    Service = "TASKS"
	ServiceJobs     Service = "JOBS"
	ServiceTerminal Service = "TERMINAL"
)

// Choices lists the keywords.
func (Service) Choices() []Service {
	return []Service{ServiceODT, ServiceFiles, ServiceTasks, ServiceJobs, ServiceTerminal}
}

// User is what host services grant to one agent.
type User struct {
	Allow        []Service `oim:"ALLOW" help:"The services that the user may use."`
	Account      string    `oim:"ACCOUNT" case:"keep" help:"The Unix account that the user's tasks and jobs run as."`
	PasswordHash string    `oim:"PASSWORDHASH" secret:"true" help:"The hash of the password that admits this usercode from any host."`
}

// PackAccess is what may be done with a pack's files.
type PackAccess string

// The kinds of access.
const (
	ReadOnly  PackAccess = "READ"
	ReadWrite PackAccess = "READWRITE"
	Execute   PackAccess = "EXECUTE"
)

// Choices lists the keywords.
func (PackAccess) Choices() []PackAccess { return []PackAccess{ReadOnly, ReadWrite, Execute} }

// Pack is a folder that host services may reach.
type Pack struct {
	Path   string     `oim:"PATH" case:"keep" help:"The folder."`
	Access PackAccess `oim:"ACCESS" help:"What may be done with its files; READ by default."`
}

func (n *Node) validateHostServices() error { return n.validateTerminals() }

func (n *Node) hostServiceWarnings() []string { return nil }
