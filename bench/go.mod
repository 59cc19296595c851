module github.com/openbna/bna/bench

go 1.26.0

replace github.com/openbna/bna => ../

tool github.com/nats-io/nats-server/v2

require (
	github.com/nats-io/nats-server/v2 v2.15.3
	github.com/nats-io/nats.go v1.56.0
	github.com/openbna/bna v0.0.0
)
