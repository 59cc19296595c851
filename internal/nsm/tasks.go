package nsm

import "github.com/openbna/bna/internal/config"

// tasks is the extension that runs tasks, jobs and terminals.
type tasks struct{}

func (*tasks) start(*Node) error      { return nil }
func (*tasks) configure(*config.Node) {}
func (*tasks) join(*network)          {}
func (*tasks) drain(bool)             {}
func (*tasks) leave()                 {}
func (*tasks) close()                 {}

func taskCommands() []command { return nil }
