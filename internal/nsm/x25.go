package nsm

import "github.com/openbna/bna/internal/config"

// x25Services is the extension that runs the X.25 packet level.
type x25Services struct{}

func (*x25Services) start(*Node) error      { return nil }
func (*x25Services) configure(*config.Node) {}
func (*x25Services) join(*network)          {}
func (*x25Services) drain(bool)             {}
func (*x25Services) leave()                 {}
func (*x25Services) close()                 {}

func x25Commands() []command { return nil }
