"""Holds our .proto files against the official descriptors, field by field.

Usage: check_descriptors.py OUR_DESCRIPTOR_SET
"""

import sys
from pathlib import Path

from google.protobuf import descriptor_pb2, descriptor_pool

# Importing it registers the official P4Runtime messages.
import finsy.proto  # noqa: F401  # isort: skip

OFFICIAL = descriptor_pool.Default()


def oneof(message, field):
    return message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None


def check_message(scope, ours):
    name = f"{scope}.{ours.name}"
    theirs = descriptor_pb2.DescriptorProto()
    OFFICIAL.FindMessageTypeByName(name).CopyToProto(theirs)
    their_fields = {field.name: field for field in theirs.field}
    for field in ours.field:
        mine, official = (
            (f.number, f.type, f.label, f.type_name, oneof(m, f))
            for m, f in [(ours, field), (theirs, their_fields[field.name])]
        )
        assert mine == official, f"{name}.{field.name}: {mine} is not {official}"
    for enum in ours.enum_type:
        values = OFFICIAL.FindEnumTypeByName(f"{name}.{enum.name}").values_by_name
        assert all(values[value.name].number == value.number for value in enum.value), f"{name}.{enum.name}"
    return len(ours.field) + sum(check_message(name, nested) for nested in ours.nested_type)


def check_service(package, ours):
    theirs = descriptor_pb2.ServiceDescriptorProto()
    OFFICIAL.FindServiceByName(f"{package}.{ours.name}").CopyToProto(theirs)
    mine, official = (
        {m.name: (m.input_type, m.output_type, m.client_streaming, m.server_streaming) for m in service.method}
        for service in (ours, theirs)
    )
    assert mine == official, f"{mine} is not {official}"


files = descriptor_pb2.FileDescriptorSet.FromString(Path(sys.argv[1]).read_bytes()).file
# BMv2's own service is not part of the standard. The tests on BMv2 vouch for it.
standard = [file for file in files if file.package in ("p4.v1", "p4.config.v1", "google.rpc")]
assert len(standard) == 3
for file in standard:
    for service in file.service:
        check_service(file.package, service)
print(sum(check_message(file.package, message) for file in standard for message in file.message_type), "fields agree")
