package config

// X25Service answers terminals' calls to an address.
type X25Service struct {
	Program string `oim:"PROGRAM" case:"keep" help:"The PACK/program to run for each call."`
	Account string `oim:"ACCOUNT" case:"keep" help:"The Unix account that the program runs as."`
}

func (n *Node) validateX25Services() error { return nil }
