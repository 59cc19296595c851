// Package client connects Go programs to a BNA network, through the bnad of
// their host.
package client
