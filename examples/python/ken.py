"""Two copies of this program greet each other: ken.py SOCKET OTHER_HOST."""

import sys
import grpc
from bna.v1 import ports_pb2 as pb
from bna.v1.ports_pb2_grpc import PortsStub

def check(outcome):
    if outcome.result != pb.PORT_RESULT_OK:
        sys.exit(outcome.detail)

socket, other_host = sys.argv[1:]
ports = PortsStub(grpc.insecure_channel("unix:" + socket))
life = ports.Begin(pb.BeginRequest())  # keep it: when it ends, the ports are aborted
port = ports.Declare(pb.DeclareRequest(
    session=next(life).session,
    attributes=pb.PortAttributes(title="KEN"),
    subfiles=pb.SubfileAttributes(host=other_host))).port
check(ports.Open(pb.OpenPortRequest(port=port, subfile=1)))
check(ports.Write(pb.WritePortRequest(port=port, subfile=1, messages=[b"hello"])).outcome)
reply = ports.Read(pb.ReadPortRequest(port=port, subfile=1, max_messages=100))
check(reply.outcome)
print(reply.messages)
check(ports.Close(pb.ClosePortRequest(port=port, subfile=1)))
