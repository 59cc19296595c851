package config

// Program is a port on which program agents enter commands.
type Program struct {
	Host    string `oim:"HOST" help:"The host that agents run at, or * for any; this one by default."`
	JSON    bool   `oim:"JSON" help:"Answer in JSON, not in tables."`
	Reports bool   `oim:"REPORTS" help:"Also send each agent the reports that its console would show."`
}

// ProgramSecurity is the security of every Program's port.
type ProgramSecurity struct {
	Type     PortSecurity
	Usercode string // of PRIVATE
	Guard    string // the guard file of GUARDED
}

// PortSecurity says who may open a port.
type PortSecurity string

// The security types.
const (
	PublicPort  PortSecurity = "PUBLIC"
	PrivatePort PortSecurity = "PRIVATE"
	GuardedPort PortSecurity = "GUARDED"
)

// Choices lists the keywords.
func (PortSecurity) Choices() []PortSecurity {
	return []PortSecurity{PublicPort, PrivatePort, GuardedPort}
}
