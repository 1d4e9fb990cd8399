{
  description = "Fast, reproducible particle swarm optimisation on threads, Ray and MPI";

  inputs.nixpkgs.url = "nixpkgs/nixos-unstable";

  outputs = { self, nixpkgs }:
    let
      inherit (nixpkgs) lib;
      forEachSystem = make:
        lib.genAttrs [ "x86_64-linux" "aarch64-linux" ] (system: make nixpkgs.legacyPackages.${system});
      version = builtins.head
        (builtins.match ".*__version__ = \"([^\"]+)\".*" (builtins.readFile ./raypso/__init__.py));

      libraryFor = pkgs: pkgs.python3Packages.buildPythonPackage {
        pname = "raypso";
        inherit version;
        src = self;
        pyproject = true;
        build-system = [ pkgs.python3Packages.hatchling ];
        dependencies = with pkgs.python3Packages; [
          click cloudpickle moocore mpi4py numba numpy psutil pyzmq ray scipy sqlite-utils
          threadpoolctl
        ];
        optional-dependencies = with pkgs.python3Packages; { plot = [ matplotlib ]; hdf5 = [ h5py ]; };
        pythonImportsCheck = [ "raypso.cli" ];
        meta.license = lib.licenses.mit;
      };
      # Ray workers and sandboxes start a fresh interpreter, which must see the packages too.
      pythonWith = pkgs: extra: pkgs.python3.withPackages (ps: [ (libraryFor pkgs) ] ++ extra ps);
      programFor = pkgs: pkgs.writeShellScriptBin "raypso" ''
        exec ${pythonWith pkgs (ps: [ ps.matplotlib ps.h5py ])}/bin/python -m raypso "$@"
      '';
    in
    {
      packages = forEachSystem (pkgs: {
        default = programFor pkgs;
        library = libraryFor pkgs;
        image = pkgs.dockerTools.buildLayeredImage {
          name = "raypso";
          tag = version;
          contents = [ (programFor pkgs) (pythonWith pkgs (_: [ ])) pkgs.mpi pkgs.dockerTools.fakeNss pkgs.dockerTools.binSh ];
          extraCommands = "mkdir -m 1777 tmp";
          config = {
            Entrypoint = [ "/bin/raypso" ];
            Env = [ "HOME=/tmp" "PATH=/bin" ];
            User = "10001:10001";
            WorkingDir = "/tmp";
          };
        };
      });

      apps = forEachSystem (pkgs: {
        default = { type = "app"; program = "${programFor pkgs}/bin/raypso"; };
      });

      devShells = forEachSystem (pkgs: {
        default = pkgs.mkShell {
          packages = [ (pythonWith pkgs (ps: [ ps.pytest ps.mypy ps.matplotlib ps.h5py ])) pkgs.mpi pkgs.ruff pkgs.gnumake ];
        };
      });

      checks = forEachSystem (pkgs: {
        tests = pkgs.runCommand "raypso-tests" { } ''
          export HOME=$TMPDIR
          cp -r ${self}/tests ${self}/examples .
          ${pythonWith pkgs (ps: [ ps.pytest ])}/bin/python -m pytest -p no:cacheprovider \
            tests/test_neighbours.py tests/test_algorithm.py tests/test_api.py tests/test_auto.py
          touch $out
        '';
      });
    };
}
