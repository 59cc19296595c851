// Package hostpb holds the messages that host services exchange between hosts.
// It is generated from the files in api/bna/host/v1.
package hostpb
