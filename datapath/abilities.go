package datapath

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// abilities say why a card lacks a mode, as far as is known without trying it.
type abilities struct{ noNative, noZeroCopy error }

var (
	errNoNative   = errors.New("the driver has no XDP of its own")
	errNoZeroCopy = errors.New("the driver has no zero-copy in this kernel")
)

func readAbilities(link netlink.Link, driver string, tool *ethtool.Ethtool) (a abilities) {
	const basic, zeroCopy = 1, 8 // of enum netdev_xdp_act
	name := link.Attrs().Name
	if driver == "virtio_net" {
		address, _ := tool.BusInfo(name)
		a = virtioAbilities(address)
	}
	if link.Type() != "device" {
		a.noZeroCopy = errNoZeroCopy
	}
	features, known := xdpFeatures(link.Attrs().Index)
	if !known || link.Type() == "veth" { // a veth's follow its peer's settings
		return a
	}
	if offloads, _ := tool.Features(name); features == 0 && (offloads["rx-lro"] || offloads["rx-gro-hw"]) {
		return a // mlx5 has none until these are off
	}
	if features&basic == 0 {
		a.noNative = errNoNative
	}
	if features&zeroCopy == 0 {
		a.noZeroCopy = errNoZeroCopy
	}
	return a
}

// virtioAbilities reads what the host and the driver have agreed on: a 0 or a 1 for each feature bit.
func virtioAbilities(pciAddress string) (a abilities) {
	const guestChecksum, switchOffloads, guestTSO4, guestTSO6, accessPlatform = 1, 2, 7, 8, 33
	paths, _ := filepath.Glob(filepath.Join("/sys/bus/pci/devices", pciAddress, "virtio*/features"))
	if len(paths) != 1 {
		return a
	}
	bits, _ := os.ReadFile(paths[0])
	if len(bits) <= accessPlatform {
		return a
	}
	has := func(bit int) bool { return bits[bit] == '1' }
	if !has(switchOffloads) && slices.ContainsFunc([]int{guestChecksum, guestTSO4, guestTSO6}, has) {
		a.noNative = errors.New("the driver takes no XDP while the host's offloads are fixed, as by QEMU's ctrl_guest_offloads=off")
	}
	if !has(accessPlatform) {
		a.noZeroCopy = errors.New("the driver has zero-copy only with VIRTIO_F_ACCESS_PLATFORM, as from QEMU's iommu_platform=on")
	}
	return a
}

// xdpFeatures asks the netdev family of generic netlink, which came with Linux 6.3.
func xdpFeatures(index int) (features uint64, known bool) {
	const getDevice, indexAttribute, featuresAttribute = 1, 1, 3
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return 0, false
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	request.AddRawData([]byte{getDevice, 1, 0, 0}) // nl.Genlmsg leaves rubbish in the reserved bytes, which this family refuses
	request.AddRawData(nl.NewRtAttr(indexAttribute, nl.Uint32Attr(uint32(index))).Serialize())
	answers, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(answers) == 0 {
		return 0, false
	}
	attributes, _ := nl.ParseRouteAttr(answers[0][nl.SizeofGenlmsg:])
	for _, a := range attributes {
		if a.Attr.Type == featuresAttribute {
			return nl.NativeEndian().Uint64(a.Value), true
		}
	}
	return 0, false
}
