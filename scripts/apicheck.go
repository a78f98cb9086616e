//go:build ignore

// Command apicheck lists what would keep a program written against one tree of the module
// from compiling against another. scripts/released builds it in the module of the tools.
//
// apidiff follows a type only within its package. It would miss a change to an internal type
// that a public package exposes, and take a type that has moved and left an alias for a new
// one. So each tree is first merged into one package, with the internal types unexported.
package main

import (
	"fmt"
	"go/token"
	"go/types"
	"log"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// public starts every public name in a merged package. Its capital letter exports the name.
const public = "PUBLIC/"

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: apicheck RELEASED-DIRECTORY NEW-DIRECTORY")
	}
	var breaks []string
	for _, change := range apidiff.Changes(merge(os.Args[1]), merge(os.Args[2])).Changes {
		if !change.Compatible {
			breaks = append(breaks, strings.ReplaceAll(change.Message, public, ""))
		}
	}
	if breaks != nil {
		log.Fatalf("these changes break the Go API of %s; keep each name, if need be as a deprecated alias:\n  %s",
			os.Args[1], strings.Join(breaks, "\n  "))
	}
}

// A merger copies the declarations of a module into one package.
type merger struct {
	module string
	into   *types.Package
	copies map[*types.Named]*types.Named
}

func merge(dir string) *types.Package {
	config := &packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}
	all, err := packages.Load(config, "./...")
	if err != nil {
		log.Fatalf("load %s: %v", dir, err)
	}
	if packages.PrintErrors(all) > 0 || len(all) == 0 {
		log.Fatalf("%s is not a module that compiles", dir)
	}
	module := all[0].Module.Path
	m := &merger{module: module, into: types.NewPackage(module, "merged"), copies: map[*types.Named]*types.Named{}}
	for _, p := range all {
		if p.Name == "main" || isInternal(p.Types) {
			continue
		}
		for _, name := range p.Types.Scope().Names() {
			if token.IsExported(name) {
				m.into.Scope().Insert(m.object(p.Types.Scope().Lookup(name)))
			}
		}
	}
	return m.into
}

func isInternal(p *types.Package) bool {
	return slices.Contains(strings.Split(p.Path(), "/"), "internal")
}

// name is unique in the module.
func (m *merger) name(o types.Object) string {
	name := strings.TrimPrefix(o.Pkg().Path(), m.module+"/") + "." + o.Name()
	if o.Exported() && !isInternal(o.Pkg()) {
		return public + name
	}
	return name
}

func (m *merger) object(o types.Object) types.Object {
	name, copied := m.name(o), m.copy(o.Type())
	switch o := o.(type) {
	case *types.Const:
		return types.NewConst(token.NoPos, m.into, name, copied, o.Val())
	case *types.Func:
		return types.NewFunc(token.NoPos, m.into, name, copied.(*types.Signature))
	case *types.TypeName:
		if named, ok := copied.(*types.Named); ok && named.Obj().Name() == name {
			return named.Obj()
		}
		return types.NewTypeName(token.NoPos, m.into, name, copied)
	default:
		return types.NewVar(token.NoPos, m.into, name, copied)
	}
}

func (m *merger) copy(t types.Type) types.Type {
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		return t
	case *types.Pointer:
		return types.NewPointer(m.copy(t.Elem()))
	case *types.Slice:
		return types.NewSlice(m.copy(t.Elem()))
	case *types.Array:
		return types.NewArray(m.copy(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(m.copy(t.Key()), m.copy(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), m.copy(t.Elem()))
	case *types.Signature:
		return m.signature(nil, t)
	case *types.Struct:
		return m.structure(t)
	case *types.Interface:
		return m.methodSet(nil, t)
	case *types.Named:
		return m.named(t)
	case *types.TypeParam:
		// A parameter is known by its position and its constraint.
		stand := fmt.Sprintf("parameter %d %v", t.Index(), t.Constraint())
		return types.NewNamed(types.NewTypeName(token.NoPos, nil, stand, nil), types.NewStruct(nil, nil), nil)
	default:
		panic(fmt.Sprintf("cannot copy the type %v", t))
	}
}

func (m *merger) named(t *types.Named) types.Type {
	if p := t.Obj().Pkg(); p == nil || !strings.HasPrefix(p.Path()+"/", m.module+"/") {
		return m.foreign(t)
	}
	if copied := m.copies[t]; copied != nil {
		return copied
	}
	name := m.name(t.Obj())
	if t.TypeArgs().Len() > 0 {
		name = t.String()
	}
	copied := types.NewNamed(types.NewTypeName(token.NoPos, m.into, name, nil), nil, nil)
	m.copies[t] = copied
	if methods, ok := t.Underlying().(*types.Interface); ok {
		copied.SetUnderlying(m.methodSet(types.NewVar(token.NoPos, m.into, "", copied), methods))
		return copied
	}
	copied.SetUnderlying(m.copy(t.Underlying()))
	for method := range t.Methods() {
		if !method.Exported() {
			continue
		}
		var receiver types.Type = copied
		if _, byPointer := method.Signature().Recv().Type().(*types.Pointer); byPointer {
			receiver = types.NewPointer(copied)
		}
		copied.AddMethod(m.method(types.NewVar(token.NoPos, m.into, "", receiver), method))
	}
	return copied
}

// foreign returns another module's type. apidiff would not look at the arguments of
// one such as iter.Seq[Flow], so they become the fields of a struct beside it.
func (m *merger) foreign(t *types.Named) types.Type {
	if t.TypeArgs().Len() == 0 {
		return t
	}
	fields := []*types.Var{types.NewField(token.NoPos, m.into, "Generic", t, false)}
	for argument := range t.TypeArgs().Types() {
		name := fmt.Sprint("Argument", len(fields))
		fields = append(fields, types.NewField(token.NoPos, m.into, name, m.copy(argument), false))
	}
	return types.NewStruct(fields, nil)
}

// structure keeps of the private fields only whether they let the struct be compared.
func (m *merger) structure(t *types.Struct) types.Type {
	var fields []*types.Var
	for f := range t.Fields() {
		var kind types.Type
		switch {
		case f.Exported() || f.Embedded():
			kind = m.copy(f.Type())
		case types.Comparable(f.Type()):
			kind = types.Typ[types.Int]
		default:
			kind = types.NewSlice(types.Typ[types.Int])
		}
		fields = append(fields, types.NewField(token.NoPos, m.into, f.Name(), kind, f.Embedded()))
	}
	return types.NewStruct(fields, nil)
}

// methodSet copies an interface. apidiff needs the receiver of one that has a name.
func (m *merger) methodSet(receiver *types.Var, t *types.Interface) types.Type {
	var methods []*types.Func
	for method := range t.Methods() {
		methods = append(methods, m.method(receiver, method))
	}
	return types.NewInterfaceType(methods, nil).Complete()
}

func (m *merger) method(receiver *types.Var, f *types.Func) *types.Func {
	return types.NewFunc(token.NoPos, m.into, f.Name(), m.signature(receiver, f.Signature()))
}

func (m *merger) signature(receiver *types.Var, s *types.Signature) *types.Signature {
	return types.NewSignatureType(receiver, nil, nil, m.tuple(s.Params()), m.tuple(s.Results()), s.Variadic())
}

func (m *merger) tuple(t *types.Tuple) *types.Tuple {
	var copied []*types.Var
	for v := range t.Variables() {
		copied = append(copied, types.NewParam(token.NoPos, m.into, "", m.copy(v.Type())))
	}
	return types.NewTuple(copied...)
}
