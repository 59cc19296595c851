// Package api is the gRPC API of bnad, generated from the .proto files in
// bna/v1 by .ci/generate. Go programs will usually prefer package client.
package api
